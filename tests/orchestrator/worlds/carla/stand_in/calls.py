"""The RPC functions of a CARLA server that the stand-in has. Each method is one, under its own name."""

import math

from tests.orchestrator.worlds.carla.stand_in import wire
from tests.orchestrator.worlds.carla.stand_in.wire import VOID, RefusalError

STARTING_SETTINGS = [False, False, [False], True, 0.01, 10, 0.0, True, 3000.0, 2000.0, True]
_SPAWN, _DESTROY, _CONTROL, _TRANSFORM, _VELOCITY = 0, 1, 2, 6, 8


class Calls:
    def __init__(self, simulation, options, stream_port, publish):
        self._simulation, self._options, self._publish = simulation, options, publish
        self._token = wire.token(stream_port)
        self._settings = options["settings"] or STARTING_SETTINGS
        self._maps = dict(options["towns"])

    def version(self):
        return self._options["version"]

    def get_episode_info(self):
        return [self._simulation.episode, self._token]

    def get_sensor_token(self, stream):
        return self._token

    def get_episode_settings(self):
        return self._settings

    def set_episode_settings(self, settings):
        self._settings = settings
        return self._simulation.frame

    def get_required_files(self, folder):
        return []

    def query_lights_state(self, client):
        return []

    def tick_cue(self):
        has_step, *step_s = self._settings[2]
        delta_s = step_s[0] if has_step else 0.02
        self._simulation.advance(delta_s)
        self._publish(delta_s)
        return self._simulation.frame

    def get_map_info(self):
        return [f"Carla/Maps/{self._simulation.map_name}", []]

    def get_map_data(self):
        return self._simulation.opendrive

    def copy_opendrive_to_file(self, text, mesh):
        self._maps["OpenDriveMap"] = text
        return VOID

    def load_new_episode(self, name, reset_settings, layers):
        if name not in self._maps:
            raise RefusalError(f"Map '{name}' not found")
        self._simulation.load(name, self._maps[name])
        if reset_settings:
            self._settings = STARTING_SETTINGS
        if self._options["obstacle_xy"]:
            self._simulation.spawn(
                [9, "vehicle.obstacle", []], [[*self._options["obstacle_xy"], 0.1], [0, 0, 0]]
            )
        return VOID

    def get_actor_definitions(self):
        if self._options["bare"]:
            return [[1, "vehicle.unheard.of", "vehicle", []]]
        role = ["role_name", 4, "autopilot", ["autopilot"], True, False]
        return [
            [uid, type_id, "vehicle", [role, ["number_of_wheels", 2, wheels, [], False, False]]]
            for uid, type_id, wheels in ((1, "vehicle.a.bicycle", "2"), (2, "vehicle.stand_in.saloon", "4"))
        ]

    def spawn_actor(self, description, transform):
        return self._described(self._simulation.spawn(description, transform))

    def get_actors_by_id(self, ids):
        return [
            self._described(self._simulation.actors[id_]) for id_ in ids if id_ in self._simulation.actors
        ]

    def get_spectator(self):
        if self._options["bare"]:
            return NotImplemented
        return next(
            self._described(actor)
            for actor in self._simulation.actors.values()
            if actor.type_id == "spectator"
        )

    def get_actor_bounding_box(self, id_):
        return [[0.0, 0.0, 0.7], [self._simulation.build.length_m / 2, 0.95, 0.7], [0.0, 0.0, 0.0], id_]

    def get_physics_control(self, id_):
        if self._options["bare"]:
            return NotImplemented
        return wire.physics_control(self._simulation.find(id_).car.build)

    def destroy_actor(self, id_):
        del self._simulation.actors[self._simulation.find(id_).id]
        return True

    def set_traffic_light_state(self, id_, state):
        self._simulation.find(id_).light_state = state
        return VOID

    def freeze_all_traffic_lights(self, frozen):
        self._simulation.lights_frozen = frozen
        return VOID

    def apply_batch(self, commands, do_tick):
        answers = []
        for ((kind, fields),) in commands:
            try:
                answers.append(wire.result(self._command(kind, fields)))
            except RefusalError as error:
                answers.append(wire.refusal(str(error)))
        return answers

    def _command(self, kind, fields):
        if kind == _SPAWN:
            return self._simulation.spawn(*fields[:2]).id
        actor = self._simulation.find(fields[0])
        if kind == _DESTROY:
            self.destroy_actor(actor.id)
        elif kind == _CONTROL:
            *pedals, _, _, is_manual, gear = fields[1]
            actor.car.control, actor.car.manual_gear = tuple(pedals), gear if is_manual else None
        elif kind == _TRANSFORM:
            self._simulation.move(*fields)
        elif kind == _VELOCITY:
            actor.car.speed = math.hypot(*fields[1][:2])
            actor.car.falling = actor.car.speed * actor.car.grade - fields[1][2]
        else:
            raise RefusalError(f"the stand-in has no command {kind}")
        return actor.id

    def _described(self, actor):
        return [actor.id, 0, actor.description, self.get_actor_bounding_box(actor.id), b"", b""]
