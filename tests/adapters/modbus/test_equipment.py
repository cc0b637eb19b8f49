from wires import until

from alspt_stream.adapters.service import Service


async def test_a_choice_is_written_and_read_back_as_its_number(pump, server):
    config = pump.config(server, strategy="live", manual_hold=3600)
    pump.put("holding", 11, 7)
    config["loop"][0]["params"]["source"] = {
        "choices": {"gas": 7, "heat pump": 2, "oil": 40},
        "start": "gas",
        "safe": "oil",
        "dwell": 3600,
        "modbus": {"device": "plc", "holding": 11},
    }
    async with Service(config, evaluations=3) as service:
        await service.wait()
    assert {step.setpoint["source"] for step in pump.steps()} == {"gas"}
    assert pump.tables["holding"][11] == 40
    pump.put("holding", 11, 2)
    async with Service(config) as service:
        await until(lambda: service.status("pump")["learnt"])
        assert service.status("pump")["reason"] == "manual"
    assert pump.steps()[-1].setpoint["source"] == "heat pump"


async def test_each_new_value_of_an_analyser_s_register_is_one_result(pump, server):
    lab = {"modbus": {"device": "plc", "input": 50}, "delay": 0}
    limits = {"moisture": {"high": 8}}
    config = pump.config(server, strategy="live", sensors={"moisture": lab}, limits=limits)
    pump.put("input", 50, 30)  # of any age
    async with Service(config) as service:

        async def three_more_trials():
            goal = service.status("pump")["evaluations"] + 3
            await until(lambda: service.status("pump")["evaluations"] >= goal)

        for moisture in (5, 9):
            await three_more_trials()
            pump.put("input", 50, moisture)
        await three_more_trials()
    results = [(step.outputs["moisture"], step.breached) for step in pump.steps() if step.outputs]
    assert results == [(5, False), (9, True)]
