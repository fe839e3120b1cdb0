"""The experiments of A.-R. Atarmla, "Rule-State Inference (RSI)", arXiv:2603.21610."""
