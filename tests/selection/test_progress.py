from mtpca.support import progress as bars


def test_a_short_step_shows_nothing(capsys):
    assert list(bars.progress(range(3), "Counting")) == [0, 1, 2]
    assert capsys.readouterr() == ("", "")


def test_a_long_step_shows_on_standard_error_unless_quiet(capsys, monkeypatch):
    monkeypatch.setattr(bars, "DELAY", 0)
    with bars.quiet():
        list(bars.progress(range(3), "Quiet"))
    list(bars.progress(range(3), "Disabled", enabled=False))
    assert capsys.readouterr() == ("", "")
    list(bars.progress(range(3), "Counting"))
    out, err = capsys.readouterr()
    assert not out
    assert "Counting" in err
