"""What an engine asks of the coordinator that it hosts, which is a simulation's or the live scheduler's."""

from abc import ABC, abstractmethod

from rb_distributed.algorithm.saved import Saved


class Coordinator(Saved, ABC):
    @abstractmethod
    def rehearse(self) -> None:
        """Go through a few steps, so that their kernels are compiled or loaded."""
