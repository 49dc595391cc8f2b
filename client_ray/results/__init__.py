"""What is made from a finished run: limits, profiles, evidence, the report and exports."""
