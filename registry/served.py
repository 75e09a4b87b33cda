"""A monitor as an MLflow model. MLflow copies this file into each version, and runs it to load the model."""

from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

from plantwatch.models.monitor import Monitor


class ServedMonitor(PythonModel):
    """Takes `time` and the sensors, keeps no state, and returns `score` and `alarm`."""

    def load_context(self, context: Any) -> None:
        self.monitor = Monitor.load(context.artifacts["monitor"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self.monitor.score(model_input)


set_model(ServedMonitor())
