"""A monitor as an MLflow model. MLflow copies this file into each version, and runs it to load the model."""

import sys
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel
from mlflow.types.schema import AnyType

from plantwatch.models.monitor import Monitor


class Scores(pd.DataFrame):
    """MLflow's server writes `to_dict()` as JSON, which has no NaN. So there, a missing score is null."""

    def to_dict(self, *args: Any, **kwargs: Any) -> Any:
        return pd.DataFrame(self).astype(object).where(self.notna(), None).to_dict(*args, **kwargs)


class ServedMonitor(PythonModel):
    """Takes `time` and the sensors, keeps no state, and returns `score` and `alarm`."""

    def load_context(self, context: Any) -> None:
        self.monitor = Monitor.load(context.artifacts["monitor"])
        _accept_csv()

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        types = dict.fromkeys(self.monitor.sensors, float)
        try:
            return Scores(self.monitor.score(model_input.astype(types)))
        except ValueError as error:  # the server shows the message of no other kind of error
            raise MlflowException.invalid_parameter_value(str(error)) from error


def _accept_csv() -> None:
    """MLflow's server refuses every CSV if the signature has a column of type `any`. Have it infer the types then.

    MLflow has no setting for this. The model requires the exact version of MLflow that it was saved with.
    """
    server: Any = sys.modules.get("mlflow.pyfunc.scoring_server")
    parse: Any = getattr(server, "parse_csv_input", None)
    if parse is None or parse.__name__ == "parse_any_csv":
        return

    def parse_any_csv(csv_input: Any, schema: Any = None) -> pd.DataFrame:
        has_any = schema is not None and any(isinstance(column.type, AnyType) for column in schema.inputs)
        return parse(csv_input, None if has_any else schema)

    server.parse_csv_input = parse_any_csv


set_model(ServedMonitor())
