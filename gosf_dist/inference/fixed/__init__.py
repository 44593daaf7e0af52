"""A score that was fixed beforehand, in a new cohort."""
