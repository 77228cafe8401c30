"""Whether recordings are analysed in threads or in processes."""

from ctxtts.runtime.parallel import Workers, available_cores
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.mlsa.vocoder import Mlsa
from ctxtts.vocoders.specs import vocoder_of

_MOST_THREADS = 2


def needs_processes(workers: Workers, spec: FeatureSpec | None = None, tracker: str = "rapt") -> bool:
    """Return whether F0 tracking, with any analysis of `spec`, is to run in processes.

    Our own analysis frees the GIL, but the steps around it do not. Two threads are as fast as two processes, and take
    less CPU time, whereas more would wait for each other. Other trackers and vocoders need not be thread-safe.
    """
    is_ours = tracker == "rapt" and (spec is None or isinstance(vocoder_of(spec), Mlsa))
    return not is_ours or workers.machines is not None or (workers.jobs or available_cores()) > _MOST_THREADS
