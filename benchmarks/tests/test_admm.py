"""Hops are counted along chains of messages, and not by adding up rounds."""

from types import SimpleNamespace

import pytest

from benchmarks.admm import hops_in_sequence


def logs(**entries):
    """`>b` is a message sent to b, and `<b` one received from it."""
    directions = {">": "sent", "<": "received"}
    return {
        name: [SimpleNamespace(direction=directions[e[0]], peer=e[1]) for e in text.split()]
        for name, text in entries.items()
    }


def test_messages_that_cross_are_one_hop_and_an_answer_is_another():
    assert hops_in_sequence(logs(a=">b <b", b=">a <a")) == 1
    assert hops_in_sequence(logs(a=">b <b", b="<a >a")) == 2
    assert hops_in_sequence(logs(a=">b >b >b", b="<a <a <a")) == 1
    assert hops_in_sequence(logs(c="<b >b", b="<a >c <c >a", a=">b <b")) == 4


def test_a_log_that_lacks_a_message_is_refused():
    with pytest.raises(ValueError, match="no log has as sent"):
        hops_in_sequence(logs(a="<b", b=""))
