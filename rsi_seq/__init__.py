"""Sequential Rule-State Inference."""

__version__ = "0.1.0"
