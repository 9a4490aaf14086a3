import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller import Run
from controller.plots.curves import setting
from controller.plots.envelope import envelope


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=200), st.integers(3, 50))
def test_thinning_keeps_both_extremes_of_every_bucket_at_their_own_times(listed, bucket):
    values = np.array(listed)
    rows, kept = envelope(np.arange(len(values)), values, bucket)
    assert (np.diff(rows) > 0).all()
    assert np.array_equal(kept, values[rows])
    for first in range(0, len(values), bucket):
        whole, own = values[first : first + bucket], kept[rows // bucket == first // bucket]
        assert (own.min(), own.max()) == (whole.min(), whole.max())
        assert len(own) <= 2


def test_a_title_names_a_law_of_the_users_own_as_plain_text():
    info = {"design": {"law": "lead$lag"}, "config": {"loop": {"rate": 1e3}}, "clock": "virtual"}
    assert setting(Run(info)).startswith(r"lead\$lag at 1 kHz")
