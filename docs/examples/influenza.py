"""The influenza model of Li, Wang and Wu: R0, the linear speed, the measured speed and a figure."""

import wavecore as wc

model = wc.load_model("influenza")
run = wc.simulate(model)

print("R0", model.r0())
print("linear speed", wc.wave_speed(model, method="linear").speed)
print("measured speed", run.speed("I").speed)
run.plot(title="influenza").savefig("influenza.png", dpi=90)
