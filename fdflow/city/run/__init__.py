"""What the stages of one run share: its options, jobs, store and clock, and the record of a finished run."""
