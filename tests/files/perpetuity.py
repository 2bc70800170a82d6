"""A user's model, for the tests of saved solutions and batches."""

import os
import time
from pathlib import Path

import numpy as np

import pdesolve


class Perpetuity(pdesolve.Problem):
    """An income for ever."""

    horizon: float = pdesolve.parameter(10.0, "time shown in the plot", "years", above=0)
    income: pdesolve.Curve = pdesolve.parameter(1.0, "income", "money a year")
    rate: float = pdesolve.parameter(0.05, "interest rate", "per year")
    mishap: str = pdesolve.parameter("", "what goes wrong")
    folder: str = pdesolve.parameter("", "where each solve leaves a mark")

    @pdesolve.direct_method("exact")
    def _exact(self, tol):
        if self.folder:
            with Path(self.folder, "marks").open("a") as marks:
                print(os.getpid(), self.rate, file=marks)
        while self.mishap == "wait" and not Path(self.folder, "go").exists():
            time.sleep(0.02)
        if self.mishap == "die":
            os._exit(1)
        times = np.linspace(0, self.horizon, 11)
        fields = {
            "time": pdesolve.Field(times, ("time",), "time", "years"),
            "discount": pdesolve.Field(np.exp(-self.rate * times), ("time",), "discount factor"),
        }
        doubts = ["The rate is in doubt."] if self.mishap == "doubt" else []
        return pdesolve.Answer(
            {"worth": float(self.income(0.0)) / self.rate}, {"worth": 1e-15}, fields, warnings=doubts
        )

    @pdesolve.plot("discount")
    def _discount(self, answer):
        line = pdesolve.Line(answer["time"], answer["discount"], "discount factor")
        return pdesolve.Chart("Discounting", "time (years)", "factor", [line], y_limits=(0, 1))
