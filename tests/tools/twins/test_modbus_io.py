from functools import partial

import pytest

from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.modbus_io import ModbusIo
from axisloop.tools.twins.rtu_slave import seal
from support.rtu_peer import pymodbus_client


@pytest.fixture
def module():
    return ModbusIo(Installation(1))


def ask(module, request):
    return module.answer(0, seal(bytes.fromhex("01" + request)))[1:-2].hex()


def test_pymodbus_uses_every_function(module):
    for number, value in ((1, 1), (32, 1), (101, -2), (116, 1e9)):
        module.set_input(0, number, value)
    pattern = [True, False, True, True, False, False, False, False, True, True]
    with pymodbus_client(partial(module.answer, 0)) as client:
        assert client.read_discrete_inputs(0, count=32).bits == [True, *[False] * 30, True]
        assert client.read_input_registers(0, count=16).registers == [0xFFFE, *[0] * 14, 0xFFFF]
        client.write_coils(3, pattern)
        client.write_coil(31, True)
        client.write_registers(1, [7, 8])
        client.write_register(15, 9)
        assert client.read_coils(3, count=10).bits[:10] == pattern
        assert client.read_holding_registers(0, count=3).registers == [0, 7, 8]
    assert [n for n in range(1, 33) if module.output(n)] == [4, 6, 7, 12, 13, 32]
    assert [module.output(n) for n in (101, 102, 103, 116)] == [0, 7, 8, 9]


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("07", "8701"),
        ("0100000021", "8102"),
        ("0200200001", "8202"),
        ("03000f0002", "8302"),
        ("0400100001", "8402"),
        ("050020ff00", "8502"),
        ("0600100001", "8602"),
        ("0f001f00020103", "8f02"),
        ("10000f00020400010001", "9002"),
        ("0100000000", "8103"),
        ("0300008000", "8303"),
        ("0500000001", "8503"),
        ("0f0000000901ff", "8f03"),
        ("1000000002040001", "9003"),
    ],
)
def test_refusals_change_nothing(module, request_, reply):
    assert ask(module, request_) == reply
    assert not any(module.output(n) for n in (*range(1, 33), *range(101, 117)))


def test_a_reboot_clears_outputs_and_an_alarm_fails_requests(module):
    assert (ask(module, "050000ff00"), module.output(1)) == ("050000ff00", 1)
    module.reboot(0)
    module.alarm(0, True)
    assert ask(module, "0100000001") == "8104"
    module.alarm(0, False)
    assert ask(module, "0100000001") == "010100"


def test_what_it_does_not_have_is_named(module):
    with pytest.raises(ValueError, match="no 33"):
        module.set_input(0, 33, 1)
    with pytest.raises(ValueError, match="slow"):
        ModbusIo(Installation(1, behaviour={"slow": True}))
