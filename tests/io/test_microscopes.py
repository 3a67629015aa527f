"""CZI, LIF and ND2. No library writes the last two, so they are put together here from their layouts."""

import struct
import sys

import numpy as np
import pytest
from pylibCZIrw import czi

import mfseg
from mfseg.io.images import open_image

STACK = np.random.default_rng(0).integers(0, 255, (3, 2, 20, 24), np.uint8)  # depth, channels, rows, columns
COLOURS = np.random.default_rng(1).integers(0, 255, (3, 20, 24, 3), np.uint8)  # depth, rows, columns, red first
NAMES = ("DAPI", "GFP")


def write_czi(path, planes, step):
    """`planes` are (Z, C, H, W, samples), and `step` is in µm, or None."""
    with czi.create_czi(str(path)) as file:
        for z, c in np.ndindex(planes.shape[:2]):
            file.write(np.ascontiguousarray(planes[z, c]), plane={"Z": z, "C": c, "T": 0})
        scales = {"scale_x": step * 1e-6, "scale_y": step * 1e-6, "scale_z": 2e-6} if step else {}
        file.write_metadata(channel_names=dict(enumerate(NAMES[: planes.shape[1]])), **scales)


def write_lif(path, planes, step):
    depth, n_channels, height, width, n_samples = planes.shape
    plane_bytes = planes[0, 0].size
    tagged = [(0, name, at * plane_bytes) for at, name in enumerate(NAMES)]
    if n_samples == 3:
        tagged = [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" NameOfMeasuredQuantity="" Min="0" '
        f'Max="255" Unit="" LUTName="{name}" IsLUTInverted="0" BytesInc="{offset}" BitInc="0"/>'
        for tag, name, offset in tagged
    )
    axes = [(width, n_samples, step), (height, width * n_samples, step), (depth, n_channels * plane_bytes, step and 2)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{at}" NumberOfElements="{size}" Origin="0" BytesInc="{stride}" BitInc="0" '
        f'Length="{(size - 1) * (length * 1e-6 if length else 1)}" Unit="{"m" if length else ""}"/>'
        for at, (size, stride, length) in enumerate(axes, 1)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="field"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        f'</Image></Data><Memory Size="{planes.size}" MemoryBlockID="B"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, planes.size, 0x2A, 1) + "B".encode("utf-16-le")
    path.write_bytes(header + block + planes.tobytes())


def nikon_variant(name, value):
    """One named value, or a level of them, in Nikon's binary form."""
    title = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        items = b"".join(nikon_variant(*item) for item in value.items())
        length = 1 + len(title) + 12 + len(items)
        return b"\x0b" + title + struct.pack("<IQ", len(value), length) + items + bytes(8 * len(value))
    if isinstance(value, str):
        return b"\x08" + title + f"{value}\0".encode("utf-16-le")
    code, layout = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
    return bytes([code]) + title + struct.pack(layout, value)


def write_nd2(path, planes, step, loop=None):
    depth, n_channels, height, width, n_samples = planes.shape
    n_components = n_channels * n_samples
    sizes = {"uiWidth": width, "uiHeight": height, "uiComp": n_components, "uiWidthBytes": width * n_components}
    attributes = {**sizes, "uiBpcInMemory": 8, "uiBpcSignificant": 8, "uiSequenceCount": depth}
    optics = {"uiCompCount": n_samples, "pFluorescentProbe": {"m_sName": ""}}
    channels = {f"a{at}": {"sDescription": NAMES[at], **optics} for at in range(n_channels)}
    picture = {"bCalibrated": bool(step), "dCalibration": step or 0.0}
    picture["sPicturePlanes"] = {"uiCount": n_channels, "sPlaneNew": channels}
    loop = loop or {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 2.0 if step else 0.0}}
    chunks = {
        b"ImageAttributesLV!": nikon_variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": nikon_variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": nikon_variant("SLxExperiment", loop),
    }
    for z, plane in enumerate(planes):
        chunks[b"ImageDataSeq|%d!" % z] = bytes(8) + plane.transpose(1, 2, 0, 3).tobytes()

    def chunk(name, data, name_length=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, name_length, len(data)) + name.ljust(name_length, b"\0") + data

    contents = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    index = b""
    for name, data in chunks.items():
        index += name + struct.pack("<QQ", len(contents), len(data))
        contents += chunk(name, data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(contents))
    path.write_bytes(contents + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


WRITERS = {"a.czi": write_czi, "a.lif": write_lif, "a.nd2": write_nd2}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_keeps_its_axes_voxel_size_and_channel_names(tmp_path, name):
    WRITERS[name](tmp_path / name, STACK[..., None], 0.2)
    assert np.array_equal(mfseg.read_image(tmp_path / name), np.moveaxis(STACK, 1, -1))
    source = open_image(tmp_path / name)
    assert source.geometry.spacing(3) == pytest.approx((2, 0.2, 0.2))
    assert source.geometry.unit == "µm"
    assert source.channel_names == NAMES


@pytest.mark.parametrize("name", WRITERS)
def test_colour_is_red_green_and_blue_in_any_window(tmp_path, name):
    WRITERS[name](tmp_path / name, COLOURS[:, None, ..., ::-1], 0.2)
    assert np.array_equal(mfseg.read_image(tmp_path / name), COLOURS)
    source = open_image(tmp_path / name)
    assert np.array_equal(source.read((1,), (slice(3, 9), slice(5, 20))), COLOURS[1, 3:9, 5:20])
    assert np.array_equal(source.data[...], COLOURS)


@pytest.mark.parametrize("name", WRITERS)
def test_an_uncalibrated_file_is_in_pixels(tmp_path, name):
    WRITERS[name](tmp_path / name, STACK[..., None], None)
    assert open_image(tmp_path / name).geometry.unit == "pixel"


def test_each_scene_of_a_czi_is_a_series(tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene in range(2):
            file.write(STACK[scene, 0], location=(100 * scene, 7), scene=scene)
    assert np.array_equal(mfseg.read_image(tmp_path / "a.czi", series=1), STACK[1, 0])


def test_each_stage_position_of_an_nd2_is_a_series(tmp_path):
    points = {f"i{at}": {"dPosX": 1.0 * at, "dPosY": 0.0} for at in range(3)}
    write_nd2(tmp_path / "a.nd2", STACK[..., None], 0.2, {"eType": 2, "uLoopPars": {"uiCount": 3, "Points": points}})
    with pytest.raises(ValueError, match="holds 3 images"):
        mfseg.read_image(tmp_path / "a.nd2")
    assert np.array_equal(mfseg.read_image(tmp_path / "a.nd2", series=2), np.moveaxis(STACK[2], 0, -1))


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_named_without_its_folders(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(5000))
    with pytest.raises(ValueError, match=f"Cannot read {name}") as error:
        mfseg.read_image(tmp_path / name)
    assert tmp_path.name not in str(error.value)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").write_bytes(bytes(100))
    with pytest.raises(ValueError, match=r"pip install .*\[microscopes\]"):
        mfseg.read_image(tmp_path / "a.nd2")
