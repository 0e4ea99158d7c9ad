"""Keeps the garbage collector idle, without touching its settings.

CPython collects whenever 700 more objects were made than freed, and then scans every young one:
here, all the waiting agents and their reports. Reports are made one by one and spent in blocks,
which would set it off again and again. So spent ones are kept, and freed as new objects are made.
"""

import gc
from typing import Any

#: Halfway to a collection. The count stops at zero, so freeing more would be wasted.
_BALANCE = 350


class Litter(list[Any]):
    def shed(self) -> None:
        if (excess := gc.get_count()[0] - _BALANCE) > 0:
            del self[-excess:]
