import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from dendrosim import DendriticClassifier


@pytest.mark.slow
@parametrize_with_checks([DendriticClassifier(max_epochs=300)])
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(
        StandardScaler(), DendriticClassifier(synapses_per_section=4, random_state=0)
    )
    search = GridSearchCV(pipeline, {"dendriticclassifier__max_epochs": [0, 300]}, cv=3)
    search.fit(*load_wine(return_X_y=True))
    assert search.best_params_ == {"dendriticclassifier__max_epochs": 300}
    assert search.best_score_ > 0.88
