"""What nilearn's maskers call their columns, and where those lie.

The answers differ between nilearn's versions, and some are wrong once a mask has
removed a region. So all is read from the atlas's own numbers.
"""

from typing import Any

import numpy as np


def _arrays(image: Any) -> dict[str, np.ndarray]:
    """Return the values of a volume, or of each hemisphere."""
    if hasattr(image, "mesh"):
        return {part: np.ravel(values) for part, values in image.data.parts.items()}
    values = np.asarray(image.dataobj)
    return {"": values[..., 0] if values.shape[3:] == (1,) else values}


def _inside(masker: Any, like: Any) -> dict[str, Any]:
    """Return the mask on the grid of an image."""
    from nilearn import image

    mask = getattr(masker, "mask_img_", None)
    if mask is None:
        return dict.fromkeys(_arrays(like), np.True_)
    if not hasattr(mask, "mesh"):
        options = {"copy_header": True, "force_resample": True}
        mask = image.resample_img(
            mask, like.affine, like.shape[:3], "nearest", **options
        )
    return {part: values != 0 for part, values in _arrays(mask).items()}


def _atlas(masker: Any) -> Any:
    return getattr(masker, "labels_img_", masker.labels_img)


def _all_ids(masker: Any, atlas: Any) -> list:
    numbers = np.unique(np.concatenate([*map(np.ravel, _arrays(atlas).values())]))
    return numbers[numbers != masker.background_label].tolist()


def _regions(masker: Any) -> dict[Any, str]:
    """Map the number in the atlas of each column of a label masker to its name."""
    if hasattr(masker, "label_names_"):  # a surface, in nilearn 0.11
        ids = _all_ids(masker, _atlas(masker))
        return dict(zip(ids, map(str, masker.label_names_), strict=True))
    columns = dict(masker.region_ids_)
    parts = _arrays(_atlas(masker)).values()
    if "background" in columns or any(masker.background_label in v for v in parts):
        del columns["background"]  # nilearn 0.12.0 lacks it, and misorders its names
    ids = [columns[i] for i in range(len(columns))]
    if hasattr(_atlas(masker), "mesh") and masker.labels is not None:
        # A surface masker assigns its labels in order to the regions that its mask
        # leaves.
        every = _all_ids(masker, masker.labels_img)
        names = dict(zip(every, list(masker.labels)[-len(every) :], strict=False))
        return {number: str(names.get(number, number)) for number in ids}
    if hasattr(masker, "get_feature_names_out"):
        return dict(zip(ids, map(str, masker.get_feature_names_out()), strict=True))
    return {n: str((masker.region_names_ or columns)[i]) for i, n in enumerate(ids)}


def _kept_maps(masker: Any) -> np.ndarray:
    """Return the maps, spheres or voxels that have a column."""
    if hasattr(masker, "maps_img_") and not getattr(masker, "keep_masked_maps", True):
        inside = _inside(masker, masker.maps_img_)[""][..., None]
        maps = np.asarray(masker.maps_img_.dataobj)
        return np.flatnonzero(np.any((maps != 0) & inside, axis=(0, 1, 2)))
    if not hasattr(masker, "n_elements_"):  # a surface, in nilearn 0.11
        return np.arange(masker.output_dimension_)
    return np.arange(masker.n_elements_)


def has_names(masker: Any) -> bool:
    """Tell whether a masker knows its columns' names, and does not just number them."""
    return hasattr(masker, "labels_img")


def masker_names(masker: Any) -> list[str]:
    """Return the names of the columns that a masker has just produced."""
    try:
        if has_names(masker):
            return list(_regions(masker).values())
        return [f"{type(masker).__name__.lower()}{i}" for i in _kept_maps(masker)]
    except (AttributeError, KeyError, ValueError) as error:
        raise ValueError(
            "masker must be a fitted nilearn masker that has just produced values. "
            "Call masker.fit_transform(img) first, or pass names."
        ) from error


def paint(masker: Any, values: np.ndarray) -> Any:
    """Return the image of shape ([n_times,] n_columns)."""
    from nilearn import image

    if not has_names(masker):
        kept = _kept_maps(masker)
        full = np.zeros((*values.shape[:-1], getattr(masker, "n_elements_", len(kept))))
        full[..., kept] = values
        return masker.inverse_transform(full)
    atlas, regions, parts = _atlas(masker), _regions(masker), {}
    inside = _inside(masker, atlas)
    for part, numbers in _arrays(atlas).items():
        parts[part] = np.zeros((*numbers.shape, *values.shape[:-1]))
        for number, value in zip(regions, values.T, strict=True):
            parts[part][(numbers == number) & inside[part]] = value
    if hasattr(atlas, "mesh"):
        return type(atlas)(atlas.mesh, parts)
    return image.new_img_like(atlas, parts[""], copy_header=False)
