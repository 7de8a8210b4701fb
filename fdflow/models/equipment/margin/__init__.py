"""The last stage, which spends the power and the channels that a plan has to spare on margin."""
