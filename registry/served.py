"""A monitor as an MLflow model. MLflow copies this file into each version, and runs it to load the model."""

from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

from plantwatch.models.monitor import Monitor


class Scores(pd.DataFrame):
    """MLflow's server writes `to_dict()` as JSON, which has no NaN. So there, a missing score is null."""

    def to_dict(self, *args: Any, **kwargs: Any) -> Any:
        return pd.DataFrame(self).astype(object).where(self.notna(), None).to_dict(*args, **kwargs)


class ServedMonitor(PythonModel):
    """Takes `time` and the sensors, keeps no state, and returns `score` and `alarm`."""

    def load_context(self, context: Any) -> None:
        self.monitor = Monitor.load(context.artifacts["monitor"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        rows, sensors = pd.DataFrame(model_input), list(self.monitor.sensors)
        columns = ["time", *sensors] if self.monitor.scorer.clock or "time" in rows else sensors
        if missing := [name for name in columns if name not in rows]:
            raise MlflowException.invalid_parameter_value(f"The input lacks the columns {missing}.")
        try:
            return Scores(self.monitor.score(rows[columns].astype(dict.fromkeys(sensors, float))))
        except ValueError as error:  # the server shows the message of no other kind of error
            raise MlflowException.invalid_parameter_value(str(error)) from error


set_model(ServedMonitor())
