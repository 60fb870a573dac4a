"""Numbers in the papers' style, and names."""

from sgdip.common.text import level, name_with_size, scientific, split_size


def test_number_styles():
    assert [scientific(value) for value in (0.01664, 2.234, 9.996e-5)] == ["1.66e-2", "2.23e0", "1.00e-4"]
    assert [level(value) for value in (1e-3, 0.025, 0, 10)] == ["1e-3", "2.5e-2", "0", "1e1"]


def test_a_problems_name_and_size_come_apart_again():
    assert split_size(name_with_size("my n=3 scan", 100)) == ("my n=3 scan", "100")
    assert split_size("shaw") == ("shaw", "")
