"""What flies the vehicle: a built-in law, a plug-in or a learnt policy, each as a `gacore.Controller`."""

__all__: list[str] = []
