"""From small residuals to a status: repairs, certificates, and the test for an interior."""
