"""What is emulated: parameters, prior and true likelihood."""
