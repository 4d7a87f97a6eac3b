"""What the fit expects of the values that are missing."""

import pandas as pd

from stratcoxmiss.inference.descriptives import expected_values
from stratcoxmiss.results.base import FittedModel


class Gaps(FittedModel):
    def expected_values(self) -> pd.DataFrame:
        """Give each subject's modelled variables, given all that is observed, outcome included.

        Fitting a model to these, as if they had been observed, gives biased estimates.

        Returns
        -------
        DataFrame
            A row for each subject. A number has its mean on its modelled scale, and a factor a
            column with the probability of each level. What was observed is as it was.

        Examples
        --------
        >>> formula = "Surv(time, status == 2) ~ np.log(bili) + np.log(copper) + hepato"
        >>> model = StratifiedCox.from_formula(formula, datasets.load_pbc(), missing="model")
        >>> model.fit().expected_values().iloc[[0, -1]].round(2)
             np.log(copper)  hepato[0]  hepato[1]
        0              5.05       0.00       1.00
        417            3.81       0.68       0.32
        """
        if not self._estimator.infers_gaps:
            raise ValueError(f'method="{self.method}" infers no gaps. Use method="em".')
        return expected_values(self._fit, self._specification.require_design())
