import express, { type Express } from 'express'

/** One proxy stands in front. Listen on loopback only, so that nobody can go round it. */
export const appBehindProxy = (): Express => express().set('trust proxy', 1)
