"""The paper's model, in which a link has a continuous power on each subchannel."""
