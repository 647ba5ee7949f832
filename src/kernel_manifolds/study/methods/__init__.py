"""The methods of the configuration, as the sweeps drive them. One module for each `type`."""

from typing import Any

from kernel_manifolds.study.methods.base import Method


def method_for(settings: dict[str, Any]) -> Method:
    """Each branch imports its own module, so that a job neither loads nor depends on the other methods."""
    arguments = {key: value for key, value in settings.items() if key != "type"}
    match settings["type"]:
        case "pod":
            from kernel_manifolds.study.methods.pod import PODMethod

            return PODMethod(arguments)
        case "kernel":
            from kernel_manifolds.study.methods.kernel import KernelMethod

            return KernelMethod(arguments)
        case "features":
            from kernel_manifolds.study.methods.features import FeatureMethod

            return FeatureMethod(arguments)
        case "alternating":
            from kernel_manifolds.study.methods.alternating import AlternatingMethod

            return AlternatingMethod(arguments)
        case "greedy":
            from kernel_manifolds.study.methods.greedy import GreedyMethod

            return GreedyMethod(arguments)
    raise ValueError(f"There is no method of type {settings['type']!r}.")
