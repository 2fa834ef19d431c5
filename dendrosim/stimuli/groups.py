"""Groups of channels: the counterpart, in a user's data, of PCC's blocks."""

import numpy as np

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError


def given_groups(groups: object, n_classes: int, n_channels: int) -> np.ndarray:
    """Group numbers over (label, channel)."""
    names = np.array(groups, dtype=object)
    if names.shape not in ((n_channels,), (n_classes, n_channels)):
        raise DendrosimError(
            f"groups needs an entry for each of the {n_channels} channels, or such a row for each "
            f"of the {n_classes} classes. It has the shape {names.shape}."
        )
    numbers: dict[object, int] = {}
    numbered = [numbers.setdefault(name, len(numbers)) for name in names.ravel()]
    return np.broadcast_to(np.reshape(numbered, names.shape), (n_classes, n_channels)).copy()


def correlation_matrix(x: np.ndarray) -> np.ndarray:
    """Pearson correlations between channels; 0 for a channel that never varies."""
    centred = x - x.mean(axis=0, dtype=float)
    unit = centred / np.where(np.ptp(x, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
    correlation = unit.T @ unit
    np.fill_diagonal(correlation, 1)
    return correlation.clip(-1, 1)


def require_groupable(n_channels: int) -> None:
    if n_channels > limits.GROUPED_CHANNELS:
        raise DendrosimError(
            f"Channel groups are found for at most {limits.GROUPED_CHANNELS:,} channels, and there "
            f"are {n_channels:,}. Give groups yourself, or leave out the clustering and the swaps."
        )


def find_groups(x: np.ndarray, n_groups: int | None = None) -> np.ndarray:
    """Average-linkage clusters of the channels, by the distance 1 − correlation.

    Without `n_groups`, the count with the best silhouette is taken, among a geometric series and
    the cuts at the widest gaps of the dendrogram.
    """
    from sklearn.cluster import AgglomerativeClustering
    from sklearn.metrics import silhouette_score

    n_channels = x.shape[1]
    require_groupable(n_channels)
    if n_channels < 3:
        return np.arange(n_channels) % (n_groups or n_channels)
    distance = 1 - correlation_matrix(x)

    def clustered(count: int) -> AgglomerativeClustering:
        return AgglomerativeClustering(
            count, metric="precomputed", linkage="average", compute_distances=True
        ).fit(distance)

    if n_groups is not None:
        return clustered(n_groups).labels_
    at_gaps = n_channels - 1 - np.argsort(np.diff(clustered(2).distances_))[-3:]
    counts = {*at_gaps.tolist(), *np.geomspace(2, n_channels - 1, 8).round().astype(int).tolist()}
    return max(
        (clustered(count).labels_ for count in sorted(counts)),
        key=lambda groups: silhouette_score(distance, groups, metric="precomputed"),
    )
