"""A draft: fibre, trunks and chains of dishes without channels, chosen on estimates of the air at each root.

The search cannot weigh a dear radio against a dozen cheap links, so it starts from a draft. A draft proves nothing.
"""
