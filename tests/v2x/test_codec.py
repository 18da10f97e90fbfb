import copy
import math
import shutil
from datetime import UTC, datetime, timedelta

import asn1tools
import pytest
from pydantic import ValidationError

from tests.v2x.samples import CODEC, MAP, MESSAGES, PAM, PCM, SENDER, SPAT, frame_of, received
from v2x import messages
from v2x.codec import Codec, FrameError
from v2x.frame import FrameReader
from v2x.messages import Colour, Lane, Pam, Phase, Sender, Spat
from v2x.reference import Reference
from v2x.wire import modules

KINDS = (messages.PCM, messages.PAM, messages.SPAT, messages.MAP)
BARE = (PCM._replace(gap_m=None), Pam(0, 0.0, 0, 0, (0,), 4.5, 0.0))


@pytest.mark.parametrize("message", MESSAGES + BARE)
def test_a_message_comes_back_as_it_was_sent(message):
    assert received(message) == message


@pytest.mark.parametrize(("message", "kind"), list(zip(MESSAGES, KINDS, strict=True)))
def test_the_headers_give_type_station_and_time(message, kind):
    assert CODEC.label(frame_of(message))[:3] == (kind, message.station_id, message.generated_s)
    assert FrameReader(KINDS).header(frame_of(message))[0] is kind


def test_the_frame_is_laid_out_as_worked_by_hand():
    codec = Codec(Reference(start_time=datetime(2004, 1, 1, tzinfo=UTC), latitude_deg=1, longitude_deg=-1))
    frame = codec.encode(PCM._replace(generated_s=0.258), Sender(0, 0, 2.56, math.pi))
    assert frame[:64] == bytes.fromhex(
        "ffffffffffff 020000000003 8947  11000501  205002 80 0024 0100  1400 020000000003"
        "00000102 00989680 ff676980 0100 0a8c 00000000  0bbe 0000  02 f1 00000003"
    )


def test_its_time_counts_the_five_leap_seconds_since_2004():
    utc_ms = (Reference().start_time - datetime(2004, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)
    assert int.from_bytes(frame_of(PCM._replace(generated_s=0))[34:38]) == (utc_ms + 5000) % 2**32


def test_a_degree_is_as_long_as_on_the_ellipsoid():
    # At 45 degrees, one of latitude is 111,132 m and one of longitude 78,847 m.
    frame = Codec(Reference(latitude_deg=45, longitude_deg=0)).encode(PCM, Sender(788.47, 1111.32))
    assert int.from_bytes(frame[38:42]) == pytest.approx(450_100_000, abs=1)
    assert int.from_bytes(frame[42:46]) == pytest.approx(100_000, abs=1)


@pytest.mark.parametrize(
    "start",
    [
        pytest.param(datetime(2004, 1, 1) + timedelta(seconds=2**32 // 1000 - 15), id="32-bit wrap"),
        pytest.param(datetime(2025, 6, 2, 12, 59, 45), id="hour"),
        pytest.param(datetime(2024, 12, 31, 23, 59, 45), id="leap year's end"),
    ],
)
def test_times_survive_the_wrap_of_each_clock(start):
    codec = Codec(Reference(start_time=start))
    for message in MESSAGES:
        for generated_s in (0.0, 14.999, 15.0, 15.001, 19.9):
            sent = message._replace(generated_s=generated_s)
            frame = codec.encode(sent, SENDER)
            assert codec.decode(frame) == sent
            assert codec.label(frame)[2] == generated_s


def test_a_start_in_another_zone_is_the_same_instant():
    assert Codec(Reference(start_time="2025-06-02T17:30:00+05:30")).encode(SPAT, SENDER) == frame_of(SPAT)


@pytest.mark.parametrize("start", ["2003-12-31T23:59:59Z", "2100-01-01T00:00:00Z"])
def test_a_start_that_the_clocks_cannot_tell_is_refused(start):
    with pytest.raises(ValidationError, match="2004 to 2099"):
        Reference(start_time=start)


def test_ends_between_two_tenths_are_rounded_so_that_they_stay_true():
    spat = Spat(1000, 0.0, 0, {1: (Phase(Colour.GREEN, 10.07, 10.11, 10.09),)})
    assert received(spat).groups[1] == (Phase(Colour.GREEN, 10.0, 10.2, 10.1),)


def test_an_end_hours_away_is_sent_as_no_earlier_than_the_horizon():
    spat = Spat(1000, 0.0, 0, {1: (Phase(Colour.GREEN, 7210.0, 7210.0),)})
    assert received(spat).groups[1] == (Phase(Colour.GREEN, 1799.9, None),)


@pytest.mark.parametrize("phase", [Phase(Colour.UNKNOWN, None, None), Phase(Colour.RED, None, 40.0)])
def test_unknown_ends_stay_unknown(phase):
    assert received(SPAT._replace(groups={1: (phase,)})).groups[1] == (phase,)


@pytest.mark.parametrize("step_m", [0.333, 7.777, 299.996, 5000.0])
def test_rounding_does_not_add_up_along_a_lane(step_m):
    nodes_m = tuple((1234.567 + n * step_m, -89.012 - n * step_m / 3) for n in range(63))
    sent = MAP._replace(x_m=1234.567, y_m=-89.012, lanes=(Lane(1, 1, nodes_m),))
    assert max(map(math.dist, received(sent).lanes[0].nodes_m, nodes_m)) < 0.008


def test_a_map_may_lie_across_the_date_line():
    codec = Codec(Reference(longitude_deg=179))
    assert codec.decode(codec.encode(MAP._replace(x_m=2e5), SENDER)).x_m == pytest.approx(2e5, abs=0.01)


def test_one_receiver_cannot_change_what_another_gets():
    with pytest.raises(TypeError):
        received(SPAT).groups[1] = ()


def test_codecs_with_different_references_do_not_share_results():
    earlier = Codec(Reference(start_time="2025-06-02T11:59:00Z"))
    assert received(SPAT).groups[1][0].min_end_s == 20.0
    assert earlier.decode(frame_of(SPAT)).groups[1][0].min_end_s == 80.0


@pytest.mark.parametrize("message", MESSAGES)
def test_a_frame_with_bytes_missing_or_spare_is_refused(message):
    frame = frame_of(message)
    for damaged in [frame + b"\0", *(frame[:length] for length in range(len(frame)))]:
        with pytest.raises(FrameError):
            CODEC.decode(damaged)


def test_a_message_on_the_port_of_another_is_refused():
    frame = frame_of(PAM)[:54] + frame_of(PCM)[54:56] + frame_of(PAM)[56:]
    assert CODEC.label(frame) is None
    with pytest.raises(FrameError):
        CODEC.decode(frame)


@pytest.mark.parametrize("message", [PCM, PAM, SPAT])
@pytest.mark.parametrize("shift_ms", [1, 60_000])
def test_a_frame_whose_two_times_disagree_is_refused(message, shift_ms):
    frame = frame_of(message)
    with pytest.raises(FrameError, match="disagree"):
        CODEC.decode(frame[:34] + (int.from_bytes(frame[34:38]) + shift_ms).to_bytes(4) + frame[38:])


def test_bits_that_spell_a_value_out_of_range_are_refused():
    frame = frame_of(PCM)
    with pytest.raises(FrameError, match="gap"):
        CODEC.decode(frame[:-4] + b"\x7f\xff\xff\xff")


def test_the_kept_parse_is_that_of_the_modules():
    heading, _, literal = (modules.FOLDER / "parsed.txt").read_text().partition("\n")
    if f"asn1tools {asn1tools.__version__} " not in heading:
        pytest.skip("the kept parse is for another release of asn1tools, and is not used")
    assert modules.kept_parse(modules.FOLDER), "run `python -m v2x.wire.modules`"
    assert literal.strip() == repr(asn1tools.parse_string(modules.source(modules.FOLDER)))


def test_the_kept_parse_is_not_used_once_a_module_is_edited(tmp_path):
    folder = shutil.copytree(modules.FOLDER, tmp_path / "asn1")
    module = folder / "platooning.asn"
    module.write_text(module.read_text().replace("0..63", "0..127"))
    assert modules.kept_parse(folder) is None


def test_a_deep_copy_shares_the_codec_and_keeps_a_received_spat_read_only():
    codec = Codec(Reference())
    sent = Spat(1000, 0.0, 1, {1: (Phase(Colour.GREEN, 10.0, 10.0),)})
    twin, spat = copy.deepcopy((codec, codec.decode(codec.encode(sent, Sender(0, 0)))))
    assert twin is codec
    assert spat == sent
    with pytest.raises(TypeError, match="read-only"):
        spat.groups[2] = ()
