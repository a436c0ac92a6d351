"""Basilisk's side of basilisk.py. It runs in an environment of its own: python basilisk_peer.py CASE.npz OUT.npz"""

import sys
import time

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import (
    GravityGradientEffector,
    MtbEffector,
    gravityEffector,
    magneticFieldCenteredDipole,
    spacecraft,
)
from Basilisk.utilities import SimulationBaseClass, macros

case = np.load(sys.argv[1])
simulation = SimulationBaseClass.SimBaseClass()
simulation.CreateNewProcess("all").addTask(simulation.CreateNewTask("task", macros.sec2nano(float(case["step_s"]))))

body = spacecraft.Spacecraft()
body.hub.mHub, body.hub.IHubPntBc_B = 4.8, case["inertia"].tolist()
body.hub.r_CN_NInit, body.hub.v_CN_NInit = case["position_m"].tolist(), case["velocity_m_s"].tolist()
body.hub.sigma_BNInit, body.hub.omega_BN_BInit = case["mrp"].tolist(), case["rate_rad_s"].tolist()
# Built by hand: Basilisk's own helpers for this go to the network.
earth = gravityEffector.GravBodyData()
earth.planetName, earth.mu, earth.isCentralBody = "earth", float(case["mu_m3_s2"]), True
body.gravField.gravBodies = spacecraft.GravBodyVector([earth])
gradient = GravityGradientEffector.GravityGradientEffector()
gradient.addPlanetName("earth")
body.addDynamicEffector(gradient)

field = magneticFieldCenteredDipole.MagneticFieldCenteredDipole()
field.g10, field.g11, field.h11, field.planetRadius = -float(case["equator_t"]), 0.0, 0.0, float(case["radius_m"])
probes = []
if case["lead"]:
    # Basilisk holds the field through a step, which makes it half a step late. A probe that far ahead undoes that.
    probe = spacecraft.Spacecraft()
    probe.hub.r_CN_NInit, probe.hub.v_CN_NInit = case["lead_position_m"].tolist(), case["lead_velocity_m_s"].tolist()
    probe.gravField.gravBodies = spacecraft.GravBodyVector([earth])
    probes = [probe]
field.addSpacecraftToModel([body, *probes][-1].scStateOutMsg)
layout = messaging.MTBArrayConfigMsgPayload()
layout.numMTB, layout.GtMatrix_B, layout.maxMtbDipoles = 1, [0.0, 0.0, 1.0], [100.0]
command = messaging.MTBCmdMsgPayload()
command.mtbDipoleCmds = [float(case["dipole_a_m2"])]
layout_message, command_message = messaging.MTBArrayConfigMsg().write(layout), messaging.MTBCmdMsg().write(command)
magnet = MtbEffector.MtbEffector()
magnet.mtbParamsInMsg.subscribeTo(layout_message)
magnet.mtbCmdInMsg.subscribeTo(command_message)
magnet.magInMsg.subscribeTo(field.envOutMsgs[0])
body.addDynamicEffector(magnet)

log = body.scStateOutMsg.recorder(macros.sec2nano(float(case["sample_s"])))
for model in (body, *probes, field, gradient, magnet, log):
    simulation.AddModelToTask("task", model)
simulation.InitializeSimulation()
simulation.ConfigureStopTime(macros.sec2nano(float(case["duration_s"])))
started = time.perf_counter()
simulation.ExecuteSimulation()
np.savez(sys.argv[2], seconds=time.perf_counter() - started, mrp=log.sigma_BN)
