"""Time-inconsistent control: what each self weighs and chooses, and the check that none gains by deviating."""
