"""All that knows Ray: starting it, its nodes, the actors and their engine."""

import logging

from rb_distributed.common.interrupts import finishing_imports

# In a notebook, importing Ray would advise installing widgets that nothing here uses.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
with finishing_imports():
    import ray  # noqa: F401
