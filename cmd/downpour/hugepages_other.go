//go:build !linux

package main

func reserveHugeHeap(int64) (advise func()) { return func() {} }
