import numpy as np
import pandas as pd

from afscope.findings.fast_groupby import concat_tables, sum_by


def test_sums_agree_with_pandas_even_where_the_mixes_outnumber_an_integer():
    random = np.random.default_rng(0)
    mixes = {f"c{n}": pd.Categorical.from_codes(random.integers(-1, 3, 40), ["z", "a", "m"]) for n in range(40)}
    table = pd.DataFrame(mixes).iloc[random.integers(40, size=200)].assign(seconds=random.random(200))
    expected = table.groupby(list(mixes), observed=True, dropna=False, as_index=False)["seconds"].sum()
    pd.testing.assert_frame_equal(sum_by(table, list(mixes), ["seconds"]), expected)


def test_joined_tables_keep_their_words_and_gaps():
    tables = [pd.DataFrame({"word": pd.Categorical(words)}) for words in (["b", None], [None], ["c", "a", "b"])]
    joined = concat_tables(tables)["word"]
    assert joined.cat.add_categories("-").fillna("-").tolist() == ["b", "-", "-", "c", "a", "b"]
