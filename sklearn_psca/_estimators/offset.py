"""What the models that take an offset share."""

from typing import Any

from sklearn import get_config

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._fitting.task import Task
from sklearn_psca._typing import MatrixLike


class TakesOffset(LinearEstimator):
    def _record_target(self, task: Task) -> None:
        super()._record_target(task)
        self.needs_offset_ = "offset" in self._fitted_with

    def _offset_for(self, offset: Any, X: MatrixLike, y: Any = None) -> Any:
        """Return that of the rows to predict, which must have one if the fit had."""
        offset = self._or_held_out("offset", offset, X, y)
        if offset is None and getattr(self, "needs_offset_", False):
            advice = "In a pipeline or a search, set enable_metadata_routing=True."
            if get_config()["enable_metadata_routing"]:
                advice = (
                    "cross_val_predict and a scorer's name pass nothing to predict. "
                    "A search's store_cv_predictions=True and scoring do."
                )
            raise ValueError(
                "The model was fitted with an offset, so it needs offset= here. "
                f"0 predicts for one unit of exposure. {advice}"
            )
        return offset
