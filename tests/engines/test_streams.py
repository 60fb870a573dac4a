import numpy as np
import pytest
import scipy

from sgdip.engines.streams import GAMMA, Streams, mix

NORMS = np.array([1.0, 2, 0, 3, 1, 1, 2])


def test_words_are_splitmix64():
    words = mix(np.uint64(1234567) + GAMMA * np.arange(1, 4, dtype=np.uint64))
    assert words.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize("sampler", ["uniform", "row_norm", "shuffle", "cyclic"])
def test_indices_depend_on_seed_and_run_alone(sampler):
    whole = Streams(sampler, 5, 6, NORMS).draw(0, 100)
    fewer = Streams(sampler, 5, 3, NORMS)
    pieces = np.hstack([fewer.draw(a, b) for a, b in [(0, 1), (1, 9), (9, 14), (14, 100)]])
    assert (pieces == whole[:3]).all()
    assert sampler == "cyclic" or (Streams(sampler, 6, 6, NORMS).draw(0, 100) != whole).any()


@pytest.mark.parametrize(("sampler", "weights"), [("uniform", np.ones(7)), ("row_norm", NORMS**2)])
def test_frequencies(sampler, weights):
    counts = np.bincount(Streams(sampler, 0, 10, NORMS).draw(0, 10_000).ravel())
    assert not counts[weights == 0].any()
    assert scipy.stats.chisquare(counts[weights > 0], 1e5 * weights[weights > 0] / weights.sum()).pvalue > 0.01


def test_shuffle_visits_every_row_once_an_epoch():
    epochs = Streams("shuffle", 0, 4, NORMS).draw(0, 70).reshape(40, 7)
    assert (np.sort(epochs) == np.arange(7)).all()
    assert len(np.unique(epochs, axis=0)) > 35


def test_no_run_is_a_shifted_copy_of_another():
    indices = np.vstack([Streams("uniform", seed, 100, np.ones(1000)).draw(0, 500) for seed in (0, 1)])
    windows = np.lib.stride_tricks.sliding_window_view(indices, 5, axis=1).reshape(-1, 5)
    assert len(np.unique(windows, axis=0)) == len(windows)
