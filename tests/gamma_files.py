"""Write the GAMMA files of a satellite image."""

import numpy as np


def write_parameters(path, image, form="FCOMPLEX", header=0):
    lines, slant = image["azimuth_time"].values, image["range"].values
    day = lines[0].astype("datetime64[D]")
    time, nav = ((dates - day) / np.timedelta64(1, "s") for dates in (lines, image["nav_time"].values))
    entries = {
        "title": "simulated: an ERS-like image",
        "sensor": "ERS1",
        "date": str(day).replace("-", " "),
        "start_time": f"{time[0]:.9f}   s",
        "azimuth_line_time": f"{np.ptp(time) / (time.size - 1):.12e}   s",
        "line_header_size": header,
        "range_samples": slant.size,
        "azimuth_lines": time.size,
        "image_format": form,
        "image_geometry": "SLANT_RANGE",
        "range_pixel_spacing": f"{np.ptp(slant) / (slant.size - 1):.9f}   m",
        "near_range_slc": f"{slant[0]:.4f}  m",
        "azimuth_deskew": "ON",
        "azimuth_angle": f"{90 if image.look_side == 'right' else -90:.4f}   degrees",
        "radar_frequency": f"{image.center_frequency:.7e}  Hz",
        "chirp_bandwidth": f"{image.bandwidth:.7e}  Hz",
        "azimuth_proc_bandwidth": f"{image.azimuth_bandwidth:.5f}  Hz",
        "doppler_polynomial": f"{image.doppler_centroid:.5f} 0.0 0.0 0.0  Hz     Hz/m     Hz/m^2     Hz/m^3",
        "number_of_state_vectors": nav.size,
        "time_of_first_state_vector": f"{nav[0] % 86400:.6f}   s",
        "state_vector_interval": f"{nav[1] - nav[0]:.6f}   s",
    }
    for k, (position, velocity) in enumerate(zip(image["position"].values, image["velocity"].values, strict=True), 1):
        entries[f"state_vector_position_{k}"] = "{:.4f} {:.4f} {:.4f}   m   m   m".format(*position)
        entries[f"state_vector_velocity_{k}"] = "{:.5f} {:.5f} {:.5f}   m/s m/s m/s".format(*velocity)
    text = "".join(f"{key}:   {value}\n" for key, value in entries.items())
    path.with_name(path.name + ".par").write_text("Gamma Image Parameter File\n\n" + text)


def raster_bytes(slc, form="FCOMPLEX", header=0):
    parts = np.ascontiguousarray(slc, np.complex64).view(np.float32)
    parts = parts.astype(">f4") if form == "FCOMPLEX" else np.rint(parts).astype(">i2")
    return np.pad(parts.view(np.uint8), ((0, 0), (header, 0)), constant_values=7).tobytes()
