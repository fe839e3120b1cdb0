"""Run the experiments of "Rule-State Inference (RSI)", arXiv:2603.21610."""

from benchmarks.common import main
from benchmarks.paper import (
    adaptability,
    consistency,
    convergence,
    coverage,
    dependence,
    example,
    missingness,
    performance,
    priors,
    recovery,
    silence,
)

PARTS = {
    "performance": performance.run,
    "adaptability": adaptability.run,
    "consistency": consistency.run,
    "missingness": missingness.run,
    "dependence": dependence.run,
    "convergence": convergence.run,
    "silence": silence.run,
    "priors": priors.run,
    "example": example.run,
    "recovery": recovery.run,
    "coverage": coverage.run,
    "small": coverage.small,
}

if __name__ == "__main__":
    main("paper", PARTS, __doc__, seeds=5)
