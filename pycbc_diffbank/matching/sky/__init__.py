"""Sky-maximised searches: a template is the plane that its two polarisations span."""
