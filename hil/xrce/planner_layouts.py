"""The layouts of the topics that an offboard node reads and writes, in each version up to PX4 v1.18's.

A version is part of its topic's name, so that all of them can be served at once.
"""

from hil.xrce.layouts import CONTROL_MODE, KNOWN_LAYOUTS, OFFBOARD_MODE, Layout, layout_of

_SAMPLED = "uint64", "timestamp_sample"


def _status(version: int) -> Layout:
    by_version = {0: "avoidance_system_required avoidance_system_valid", 1: ""}
    return layout_of(
        ("uint64", "armed_time takeoff_time"),
        ("uint8", "arming_state latest_arming_reason latest_disarming_reason"),
        ("uint64", "nav_state_timestamp"),
        ("uint8", "nav_state_user_intention nav_state executor_in_charge"),
        ("uint8", "nav_state_display" if version >= 2 else ""),
        ("bool", "accepts_offboard_setpoints" if version >= 4 else ""),
        ("uint32", "valid_nav_states_mask can_set_nav_states_mask"),
        ("uint16", "failure_detector_status" if version <= 2 else ""),
        ("uint8", "hil_state vehicle_type"),
        ("bool", "failsafe failsafe_and_user_took_over"),
        ("uint8", "failsafe_defer_state"),
        ("bool", "gcs_connection_lost"),
        ("uint8", "gcs_connection_lost_counter"),
        ("bool", "high_latency_data_link_lost is_vtol is_vtol_tailsitter"),
        ("bool", "in_transition_mode in_transition_to_fw"),
        ("uint8", "system_type system_id component_id"),
        ("bool", "safety_button_available safety_off power_input_valid usb_connected"),
        ("bool", "open_drone_id_system_present open_drone_id_system_healthy"),
        ("bool", "parachute_system_present parachute_system_healthy"),
        ("bool", by_version.get(version, "traffic_avoidance_system_present")),
        ("bool", "rc_calibration_in_progress calibration_enabled pre_flight_checks_pass"),
        version=version,
    )


def _local_position(version: int) -> Layout:
    return layout_of(
        _SAMPLED,
        ("bool", "xy_valid z_valid v_xy_valid v_z_valid"),
        ("float32", "x y z"),
        ("float32[2]", "delta_xy"),
        ("uint8", "xy_reset_counter"),
        ("float32", "delta_z"),
        ("uint8", "z_reset_counter"),
        ("float32", "vx vy vz z_deriv"),
        ("float32[2]", "delta_vxy"),
        ("uint8", "vxy_reset_counter"),
        ("float32", "delta_vz"),
        ("uint8", "vz_reset_counter"),
        ("float32", "ax ay az heading heading_var unaided_heading delta_heading"),
        ("uint8", "heading_reset_counter"),
        ("bool", "heading_good_for_control"),
        ("float32", "tilt_var"),
        ("bool", "xy_global z_global"),
        ("uint64", "ref_timestamp"),
        ("float64", "ref_lat ref_lon"),
        ("float32", "ref_alt"),
        ("bool", "dist_bottom_valid"),
        ("float32", "dist_bottom dist_bottom_var delta_dist_bottom"),
        ("uint8", "dist_bottom_reset_counter dist_bottom_sensor_bitfield"),
        ("float32", "eph epv evh evv"),
        ("bool", "dead_reckoning"),
        ("float32", f"vxy_max vz_max hagl_min {'hagl_max_z hagl_max_xy' if version else 'hagl_max'}"),
        version=version,
    )


def _acknowledgement(version: int) -> Layout:
    return layout_of(
        ("uint32", "command"),
        ("uint8", "result result_param1"),
        ("int32", "result_param2"),
        ("uint8", "target_system"),
        ("uint16", "target_component"),
        ("bool", "from_external"),
        version=version,
    )


def _home(version: int) -> Layout:
    return layout_of(
        ("float64", "lat lon"),
        ("float32", f"alt x y z {'roll pitch' if version else ''} yaw"),
        ("bool", f"valid_alt valid_hpos valid_lpos {'valid_attitude' if version >= 2 else ''} manual_home"),
        ("uint32", "update_count"),
        version=version,
    )


def _battery(version: int) -> Layout:
    return layout_of(
        ("bool", "connected"),
        ("float32", "voltage_v current_a current_average_a discharged_mah remaining scale"),
        ("float32", "time_remaining_s temperature"),
        ("uint8", "cell_count source priority"),
        ("uint16", f"capacity cycle_count average_time_to_empty {'' if version else 'serial_number'}"),
        ("uint16", "manufacture_date state_of_health max_error"),
        ("uint8", "id"),
        ("uint16", "interface_error"),
        ("float32[14]", "voltage_cell_v"),
        ("float32", "max_cell_voltage_delta"),
        ("bool", "is_powering_off is_required"),
        ("uint8", "warning"),
        ("uint16", "faults"),
        ("float32", "full_charge_capacity_wh remaining_capacity_wh"),
        ("uint16", "over_discharge_count"),
        ("float32", "nominal_voltage internal_resistance_estimate ocv_estimate ocv_estimate_filtered"),
        ("float32", "volt_based_soc_estimate voltage_prediction prediction_error estimation_covariance_norm"),
        version=version,
    )


def _attitude_setpoint(version: int) -> Layout:
    return layout_of(
        ("float32", "yaw_sp_move_rate"),
        ("float32[4]", "q_d"),
        ("float32[3]", "thrust_body"),
        ("bool", "" if version else "reset_integral fw_control_yaw_wheel"),
        version=version,
    )


FROM_PX4 = {
    "vehicle_status": [_status(version) for version in range(5)],
    "vehicle_local_position": [_local_position(version) for version in range(2)],
    "vehicle_command_ack": [_acknowledgement(version) for version in range(2)],
    "home_position": [_home(version) for version in range(3)],
    "battery_status": [_battery(version) for version in range(2)],
    CONTROL_MODE: KNOWN_LAYOUTS[CONTROL_MODE][:1],
    "vehicle_odometry": [
        layout_of(
            _SAMPLED,
            ("uint8", "pose_frame"),
            ("float32[3]", "position"),
            ("float32[4]", "q"),
            ("uint8", "velocity_frame"),
            ("float32[3]", "velocity angular_velocity position_variance orientation_variance"),
            ("float32[3]", "velocity_variance"),
            ("uint8", "reset_counter"),
            ("int8", "quality"),
        )
    ],
    "vehicle_attitude": [
        layout_of(_SAMPLED, ("float32[4]", "q delta_q_reset"), ("uint8", "quat_reset_counter"))
    ],
    "vehicle_global_position": [
        layout_of(
            _SAMPLED,
            ("float64", "lat lon"),
            ("float32", "alt alt_ellipsoid"),
            ("bool", "lat_lon_valid alt_valid"),
            ("float32", "delta_alt delta_terrain"),
            ("uint8", "lat_lon_reset_counter alt_reset_counter terrain_reset_counter"),
            ("float32", "eph epv terrain_alt"),
            ("bool", "terrain_alt_valid dead_reckoning"),
        )
    ],
    "vehicle_land_detected": [
        layout_of(
            ("bool", "freefall ground_contact maybe_landed landed in_ground_effect in_descend"),
            ("bool", "has_low_throttle vertical_movement horizontal_movement rotational_movement"),
            ("bool", "close_to_ground_or_skipped_check at_rest"),
        )
    ],
    "timesync_status": [
        layout_of(
            ("uint8", "source_protocol"),
            ("uint64", "remote_timestamp"),
            ("int64", "observed_offset estimated_offset"),
            ("uint32", "round_trip_time"),
        )
    ],
}
TO_PX4 = {
    OFFBOARD_MODE: KNOWN_LAYOUTS[OFFBOARD_MODE],
    "trajectory_setpoint": [
        layout_of(("float32[3]", "position velocity acceleration jerk"), ("float32", "yaw yawspeed"))
    ],
    "goto_setpoint": [
        layout_of(
            ("float32[3]", "position"),
            ("bool", "flag_control_heading"),
            ("float32", "heading"),
            *(
                group
                for limit in ("horizontal_speed", "vertical_speed", "heading_rate")
                for group in (("bool", f"flag_set_max_{limit}"), ("float32", f"max_{limit}"))
            ),
        )
    ],
    "vehicle_attitude_setpoint": [_attitude_setpoint(version) for version in range(2)],
    "vehicle_rates_setpoint": [
        layout_of(("float32", "roll pitch yaw"), ("float32[3]", "thrust_body"), ("bool", "reset_integral"))
    ],
    "vehicle_command": [
        layout_of(
            ("float32", "param1 param2 param3 param4"),
            ("float64", "param5 param6"),
            ("float32", "param7"),
            ("uint32", "command"),
            ("uint8", "target_system target_component source_system"),
            ("uint16", "source_component"),
            ("uint8", "confirmation"),
            ("bool", "from_external"),
        )
    ],
}
"""In the order in which to read them: a command may need the setpoints that came with it."""
