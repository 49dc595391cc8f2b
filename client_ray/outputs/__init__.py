"""A model of the theory code's outputs, on which the real likelihood is cheap."""
