import io

from hypothesis import given
from hypothesis import strategies as st

from cosmito.storage.sparse_file import SparseFile


@given(st.lists(st.tuples(st.integers(0, 60), st.binary(min_size=1, max_size=20))), st.integers(0, 90))
def test_it_holds_what_a_plain_file_would(writes, start):
    sparse, plain, copy = SparseFile(), io.BytesIO(), io.BytesIO()
    for file in (sparse, plain):
        for place, data in writes:
            file.seek(place)
            file.write(data)
        file.seek(start)
    assert sparse.read(25) == plain.read(25)
    assert sparse.seek(0, io.SEEK_END) == plain.seek(0, io.SEEK_END)
    sparse.copy_to(copy)
    assert copy.getvalue() == plain.getvalue()
