"""The network with a QP layer: the layer and its gradients, its starts, and their fitting."""
