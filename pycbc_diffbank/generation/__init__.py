"""The main job: plan, run, resume and assemble."""
