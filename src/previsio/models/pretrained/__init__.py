"""A model that its makers have trained already. It needs the extra `pretrained`."""
