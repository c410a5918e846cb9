# Nova's way of threading must be chosen before any of it is imported.
import tools.nova_in_process  # noqa: F401
