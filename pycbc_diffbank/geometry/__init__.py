"""The paper's differential geometry: metric, density and curvature."""
