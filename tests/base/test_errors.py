from msdsim.base.errors import collected_warnings, log


def test_a_warning_is_logged_once_and_kept_by_every_inner_call(caplog):
    kept = []
    with collected_warnings() as outer:
        for _ in range(2):
            with collected_warnings() as inner:
                log.warning("The same warning.")
            kept += inner
    assert outer == caplog.messages == ["The same warning."] and kept == outer * 2
