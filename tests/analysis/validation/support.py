import numpy as np

from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory
from capmodel.marginals.base import MARGINALS, MarginalRequest
from capmodel.marginals.fitting import fit_marginal


def t_rows(count, size, rho, df, seed=1):
    generator = np.random.default_rng(seed)
    normals = generator.multivariate_normal(np.zeros(size), rho + (1 - rho) * np.eye(size), count)
    return normals / np.sqrt(generator.chisquare(df, (count, 1)) / df)


def data_spec(folder, rows, *, family="empirical", data=None, **sections):
    """Risks a, b, c... from the columns of `rows`, which are monthly if `data` has a date. NaN is a gap."""
    names = [chr(ord("a") + index) for index in range(rows.shape[1])]
    months = np.datetime64("1980-01") + np.arange(len(rows)) % 2400
    lines = (
        ",".join([str(month), *("" if np.isnan(x) else repr(x) for x in row)])
        for month, row in zip(months, rows.tolist(), strict=True)
    )
    (folder / "data.csv").write_text("\n".join([",".join(["date", *names]), *lines]))
    spec = {
        "marginals": {n: {"family": family, "data": {"file": "data.csv", "column": n, **(data or {})}} for n in names},
        "copula": {"family": "gaussian"},
        "correlation": {"estimate": "ml"},
        "loss": " + ".join(names),
    }
    return {key: value for key, value in (spec | sections).items() if value is not None}


def history_of(family, data, zeros=None):
    request = MarginalRequest({}, data, zeros)
    fit = fit_marginal(MARGINALS[family], request)
    return RiskHistory(fit.marginal, request, fit.fitted, np.arange(len(data.values)))


def one_risk(tmp_path, values, family, data=None):
    return data_spec(tmp_path, values[:, None], family=family, data=data, copula=None, correlation=None)
