"""`make data`: builds the folder that IADMM_DATA names from the public sources."""
