"""Made-up data for the tests."""
