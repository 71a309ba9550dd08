"""The driver of the slot-level kernels: of the model, and of its shortcuts."""
