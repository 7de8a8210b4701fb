"""A RUN folder from its request to its outputs, with the model that its scenario calls for."""
