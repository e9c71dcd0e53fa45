"""What options act on. An option whose subject a job lacks is listed as unused."""

from enum import Enum


class Subject(Enum):
    """Each with what is said where it is lacking."""

    TABLES = "no table is read"
    DATES = "no table has dates that are read"
    LEVELLING = "no input is a table of levelling"
    LENGTHS = "nothing is weighted by its length, as with --weights length or unit"
    DISTANCES = "no table of observations holds a distance"
    ZENITHS = "no table of observations holds a zenith or vertical angle"
    RADIUS = "neither refraction nor --earth sphere is applied"
    GEOCENTRIC_SURVEY = "no table of total-station or mixed observations lies in a geocentric frame"
    LOCAL_SURVEY = "no table of total-station or mixed observations lies in a local frame"
    LATITUDES = "nothing has a latitude and longitude"
    CONTROL = "the datum rests on no control"
    MOTION = "no control has velocities to move it by, and none are estimated"
    VELOCITIES = "no velocities are estimated. Give --velocities"
    SINEX = "no input is a SINEX file"
    SEVERAL = "there is only one input"
